"""The report stands alone, has every part, and keeps the user's text as text."""

from html.parser import HTMLParser

import dask.dataframe as dd
import matplotlib.pyplot as plt
import pytest
from statsmodels.datasets import nile

import gamscad
from tests.exploring.models import MODELS, ROWS, fitted, loaded
from tests.support import fit

SECTIONS = ["warnings", "importance", "curves", "breaks", "checks", "summary"]


class Page(HTMLParser):
    def __init__(self, result, folder, **options):
        super().__init__()
        self.tags, self.text = [], ""
        result.report(folder / "report.html", **options)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.tags if attribute in attributes]


QUICK = ("binomial", "cox", "ordinal")


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.sweep) for name in MODELS],
)
def test_every_kind_of_model(name, tmp_path):
    page = Page(fitted(name), tmp_path, top=2)
    assert page.values("id") == SECTIONS and page.values("href") == [f"#{s}" for s in SECTIONS]
    assert all(source.startswith("data:image/png") for source in page.values("src"))
    assert page.values("alt")[0] in fitted(name).importance().index[:2]
    assert not plt.get_fignums()


def test_a_loaded_model_has_its_breaks_and_its_warnings(tmp_path):
    flow = nile.load_pandas().data.assign(side=["left", "Left ", "right", "right"] * 25)
    with pytest.warns(gamscad.LevelWarning):
        result = fit("volume ~ s(year) + side", flow)
    text = Page(loaded(result, tmp_path), tmp_path).text
    assert "jump1898" in text and "look like spellings" in text and "not in memory" in text


def test_on_dask_and_with_nothing_to_draw(tmp_path):
    page = Page(fit("y ~ prior", dd.from_pandas(ROWS, 2), select="all"), tmp_path)
    assert "No term has an effect" in page.text and not page.values("src")


@pytest.mark.filterwarnings("ignore::gamscad.LeftOutWarning")
def test_names_and_levels_stay_text(tmp_path):
    names = {name: f'"></title><script>$\\{name}$</script>' for name in ("y", "x", "g", "one")}
    rows = ROWS.assign(g=ROWS["g"].replace("b", "z<iframe>"), one=1)[list(names)].rename(
        columns=names
    )
    page = Page(gamscad.gam(f"`{names['y']}` ~ s(.)", rows).fit(), tmp_path)
    assert not {"script", "iframe"} & {tag for tag, _ in page.tags}
    assert all(name in page.text for name in [*names.values(), "z<iframe>"])
