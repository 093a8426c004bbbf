"""What all HTML reports share: one offline file, in which users' text stays text."""

import base64
import io
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from calib2rb import __version__
from calib2rb.core.formatting import readable
from device_models._io.errors import InputError
from device_models._io.write import write_atomically

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_STYLE: Any = {
    "text.parse_math": False,  # a $ in a name is a $
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "legend.frameon": False,
}
# Build figures, and render the page that shows them, inside this.
house_style = partial(matplotlib.rc_context, _STYLE)
TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("calib2rb.reports"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render_page(name: str, *, title: str, **context: Any) -> str:
    """Fill a template that extends `base.html`. It has the filters `table` and `image`."""
    return TEMPLATES.get_template(name).render(title=title, version=__version__, **context)


def refuse_other_than_html(out: str | Path) -> None:
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a report's name must end in .html")


def write_page(out: str | Path, page: str) -> Path:
    refuse_other_than_html(out)
    Path(out).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(out, page.encode())
    return Path(out)


def html_table(frame: pd.DataFrame) -> Markup:
    table = readable(frame).to_html(index=False, border=0, escape=True, justify="left")
    return Markup('<div class="scroll">{}</div>').format(Markup(table))


def image(figure: Figure, description: str) -> Markup:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    data = base64.b64encode(png.getvalue()).decode()
    return Markup('<img alt="{}" src="data:image/png;base64,{}">').format(description, data)


TEMPLATES.filters |= {"table": html_table, "image": image}
