"""An experiment's settings, and the plan of circuits that follows from them."""
