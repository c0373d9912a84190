"""Text, images and sidecars as files, whatever they hold."""
