"""What every figure is drawn with: its layout, colours and fonts."""
