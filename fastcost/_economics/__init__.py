"""Cost against effect: average and incremental ratios, net benefit and the frontier."""
