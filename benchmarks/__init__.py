"""Speed targets, and the papers' simulation studies."""
