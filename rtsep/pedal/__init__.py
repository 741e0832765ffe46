"""Private. rtsep among pedalboard's effects: Separator, Chain and the VST3."""
