"""Koopman SLAM (RCKL): models learned in a lifted space, held on the manifold by constraints."""
