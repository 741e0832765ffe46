"""The ports that controllers are on."""
