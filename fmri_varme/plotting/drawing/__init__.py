"""What the figures are drawn with: colours, panels, outlines and arrows."""
