"""From the input to spectra. Nothing here is learned."""
