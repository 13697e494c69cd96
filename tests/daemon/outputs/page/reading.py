"""What a person sees on the page."""

from tests.support.polling import wait_for

_FIND_COLOUR = """(canvas, name) => {
  const hex = getComputedStyle(canvas).getPropertyValue(`--${name}`).slice(1);
  const wanted = (0xff000000 | parseInt(hex.match(/../g).reverse().join(""), 16)) >>> 0;
  const image = canvas.getContext("2d").getImageData(0, 0, canvas.width || 1, canvas.height || 1);
  const found = [];
  new Uint32Array(image.data.buffer).forEach((pixel, at) => pixel === wanted && found.push(at));
  const middle = found[found.length >> 1];
  return found.length ? {x: middle % canvas.width, y: Math.floor(middle / canvas.width)} : null;
}"""


def spot_of(page, colour):
    """A pixel of the map in one of the theme's colours, or None."""
    return page.locator("canvas").evaluate(_FIND_COLOUR, colour)


def wait_for_colour(page, colour):
    return wait_for(lambda: spot_of(page, colour), f"{colour} on the map")


def column(page, title):
    titles = page.locator("#links th").all_text_contents()
    return page.locator(f"#links tbody td:nth-child({titles.index(title) + 1})")


def figure(page, title):
    return (
        page.locator("#figures div").filter(has=page.get_by_text(title, exact=True)).locator("dd")
    )


def call(page, module, script, argument=None):
    """Run `script`, which sees one of the page's modules as `m`, and `argument`."""
    source = f"async (argument) => {{ const m = await import('./page/{module}.js'); {script} }}"
    return page.evaluate(source, argument)
