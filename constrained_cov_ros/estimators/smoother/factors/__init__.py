"""The equations that a model can put into a window, a module for each kind."""
