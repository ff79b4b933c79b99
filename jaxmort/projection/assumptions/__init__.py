"""What the user can assume of the future: a jump-off and a long-term rate."""
