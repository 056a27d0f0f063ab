"""The look of every figure, base maps that need no network, and how a figure is saved."""
