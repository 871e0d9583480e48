"""An episode as text or as a picture, and the style that all figures share."""
