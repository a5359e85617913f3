"""An alarm's life, the rule for sending a crew, and lost water: pure functions of what the methods found."""
