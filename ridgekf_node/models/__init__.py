"""How a state moves: the rigid body, the point, and the user's own linear model."""
