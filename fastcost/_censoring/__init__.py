"""Every weight that makes up for censoring, and the weights' share of an estimate's influences."""
