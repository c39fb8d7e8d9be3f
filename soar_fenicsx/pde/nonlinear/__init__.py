"""The model of a user's residual F(u, p; v) = 0, which may be nonlinear in u and in p."""
