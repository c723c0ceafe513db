from fastcost._cli import cli


def reading_flags(command, but):
    """Those that say how to read data files. They stand between --horizon and --where."""
    options = cli.commands[command].params
    names = [option.name for option in options]
    reading = options[names.index("horizon") + 1 : names.index("where")]
    assert len(reading) > 35
    return [option for option in reading if option.name not in but]
