"""Renders an episode as text or as a picture, and defines the style that all figures share."""
