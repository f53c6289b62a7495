"""Reading back what a plot drew."""


def texts(artists):
    return [artist.get_text() for artist in artists]


def legend(ax):
    return texts(ax.get_legend().get_texts())


def labelled(ax, start):
    """Return the one artist whose entry in the legend starts with these words."""
    (artist,) = [a for a in (*ax.lines, *ax.collections) if a.get_label().startswith(start)]
    return artist
