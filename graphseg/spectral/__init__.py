"""Moran's I: its range and modes, inference, smoothness and diffusion."""
