"""rtsep among pedalboard's effects: Separator, Chain and a preset's effects."""
