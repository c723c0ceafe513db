"""Tables for a manuscript: `estimates` lays results out as a `table` of rounded `figures`."""
