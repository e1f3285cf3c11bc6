"""The robust affine rule on real pumps, with no re-planning."""
