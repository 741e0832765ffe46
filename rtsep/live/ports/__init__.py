"""Private. The ports that controllers are on."""
