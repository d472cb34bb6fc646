import re
import shutil

import numpy as np
import pytest
from made_up import find, line_omega, neutral_counts, planned, random_scan, store_counts
from PIL import Image

from bayenv_core.counts.store import CountStore
from bayenv_core.files import read_json, write_json
from bayenv_core.genes.annotation import write_genes
from bayenv_core.io.names import file_stems
from bayenv_core.model.spec import Model
from bayenv_core.report.drawing import Axis, label_genome, new_figure, short
from bayenv_core.report.explore import write_exploration
from bayenv_core.report.page import Sources, write_report
from bayenv_core.results.per_test import Genome
from bayenv_core.study.config import load_config
from bayenv_core.study.design import Design, Study

MARKUP = "</script><script>window.ran=1</script>"
POPULATIONS = ["<script>", MARKUP, r"$\nosuchcommand$", "_x", "{{ 7 * 7 }}", "湖"]
COVARIATES = {"<script>": [1, 2, 3, 4, 5, 9], "<img src=x onerror=window.ran=1> $x^$": [0, 1, None, 1, 1, 0]}
OMEGA_RUN = {
    **{"estimated": True, "shape_estimated": True, "control_snps": 100, "chains": 2, "sweeps": 60},
    **{"estimator": "chain", "trimmed_snps": 0, "linked_snps": 0, "factors": None},
    **{
        "chain_distance": 0.1,
        "posterior_spread": 0.5,
        "max_rhat": 1.01,
        "notes": [MARKUP],
        "warnings": [MARKUP],
    },
    **{"trace_sweeps": [0, 30, 60], "log_det_traces": [[0, -5, -6], [1, -6, -5]]},
}
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)


def report(folder, contigs, populations, covariates, null_snps=2000, annotated=False, edit=None, **settings):
    rng, snps = np.random.default_rng(1), len(contigs)
    model = Model(line_omega(len(populations)))
    positions = 5000 * (1 + np.arange(snps) - np.searchsorted(contigs, contigs))
    counts = neutral_counts(rng, snps, model.omega)
    store_counts(
        folder, contigs, positions, *counts, populations, [MARKUP] * snps, settings.pop("has_positions", True)
    )
    genes = folder / "genes.json" if annotated else None
    if annotated:
        (folder / "genes.bed").write_text(f"{contigs[0]}\t1\t90000\t{MARKUP}\n")
        write_genes(folder / "genes.bed", folder / "counts", genes)
    records = random_scan(rng, snps, len(covariates))
    if edit:
        edit(records)
    null = random_scan(rng, null_snps, len(covariates)) if null_snps else None
    find(folder, records, model, covariates, null, genes, **settings)
    write_json(folder / "omega.json", OMEGA_RUN)
    sites = [None, *([179.0 + j if j < 2 else j - 181.0, 40.0 + j % 3] for j in range(1, len(populations)))]
    study = Study(
        Design(populations, populations), covariates, file_stems(list(covariates)), coordinates=sites
    )
    config = load_config(
        {"variants": "a.vcf", "populations": "p.tsv", "calibration": {"null_snps": null_snps}}
    )
    inputs = {
        "store": "counts",
        "records": "records.json",
        "background": "background.npz",
        "account": "background.json",
    }
    outputs = {
        name: folder / f"{name}.out"
        for name in ("samples", "diversity", "fst", "karyotypes", "page", "section")
    }
    outputs["account"] = folder / "samples.json"
    write_exploration(
        {key: folder / name for key, name in inputs.items()}, study, config["filters"], {}, outputs
    )
    write_report(
        Sources(
            folder / "summaries",
            folder / "records.json",
            folder / "omega.json",
            folder / "background.json",
            folder / "samples.json",
            outputs["section"],
            genes,
            None,
        ),
        study,
        planned(covariates, records),
        model,
        config,
        [],
        folder / "report.html",
        folder / "figures",
        folder / "conclusion.txt",
    )
    return folder / "report.html"


@pytest.fixture(scope="module")
def hostile_report(tmp_path_factory):
    contigs = np.repeat(["$a^$", "<b>"], 1500)

    def plant(records):
        records["association"]["log10_bf"][[100, 2000], [0, 1]] = 20
        records["xtx"]["xtx"] *= 3  # far more than Ω allows
        records["xtx"]["xtx"][700] = 900

    return report(
        tmp_path_factory.mktemp("report"),
        contigs,
        POPULATIONS,
        COVARIATES,
        2000,
        True,
        plant,
        fdr=0.001,
        fit_to_bulk=True,
    )


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET.split(), "--disable-sync"])


@pytest.fixture
def page(browser, hostile_report):
    """The report, opened offline. A console error or a request for anything else fails the test."""
    faults = []
    page = browser.new_context(offline=True).new_page()
    page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "request",
        lambda r: None if r.url.startswith("data:") or r.is_navigation_request() else faults.append(r),
    )
    page.goto(hostile_report.as_uri())
    yield page
    assert not faults


def unfold(page):
    page.evaluate("dispatchEvent(new Event('beforeprint'))")


def test_details_are_folded_but_for_printing(page):
    assert not page.locator("#paragraph").is_visible()
    unfold(page)
    assert page.locator("#paragraph").is_visible() and not page.locator("details:not([open])").count()
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert not page.locator("#paragraph").is_visible()


def test_a_phone_needs_no_sideways_scrolling(page):
    page.set_viewport_size({"width": 375, "height": 700})
    unfold(page)
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_the_page_and_the_terminal_open_with_one_conclusion(page, hostile_report):
    printed = " ".join((hostile_report.parent / "conclusion.txt").read_text(encoding="utf-8").split())
    assert printed.startswith(" ".join(page.locator("#conclusion").inner_text().split()))
    assert "3 loci are flagged" in printed and "$a^$:505000" in printed
    assert "Report it as peculiar" in page.locator("#flags").inner_text()  # their counts are neutral
    assert "That of depth needs reads" in page.locator("#unchecked").inner_text()
    assert page.locator("#loci tbody tr").count() == 3
    assert ":505,000" not in page.locator("#suggestive").text_content()


def test_populations_without_a_value_are_named(page):
    assert page.locator("#left-out").inner_text() == f"Left out of {list(COVARIATES)[1]}: {POPULATIONS[2]}"


def test_every_figure_is_drawn(page, hostile_report):
    inked = page.evaluate("""[...document.images].map(image => {
        const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
        canvas.drawImage(image, 0, 0);
        const pixels = canvas.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data;
        let coloured = 0;
        for (let i = 0; i < pixels.length; i += 4) coloured += Math.abs(pixels[i] - pixels[i + 2]) > 50;
        return coloured; })""")
    assert len(inked) == 10
    assert min(inked) > 1000  # axes and text are black: only data has colour
    marks = page.eval_on_selector_all("td.plot .marks", "paths => paths.map(path => path.getAttribute('d'))")
    assert len(marks) == page.locator("td.plot").count() > 30
    assert {path.count("M") for path in marks} == {6, 5}  # one population lacks one covariate
    assert not any("NaN" in path for path in marks)
    files = [file.suffix for file in (hostile_report.parent / "figures").iterdir()]
    assert sorted(files) == [".pdf"] * 11 + [".png"] * 11


def test_the_table_sorts_by_number(page):
    unfold(page)
    table = page.locator("table.candidates").first
    headings = table.locator("th").all_text_contents()
    cells = table.locator(f"tbody td:nth-child({headings.index('ρ') + 1})")

    def column():
        return [float(text.replace("−", "-")) for text in cells.all_text_contents()]

    before = column()
    assert before != sorted(before)
    for descending in (False, True):
        table.get_by_role("button", name="ρ").click()
        assert column() == sorted(before, reverse=descending)


def test_names_stay_text(page):
    unfold(page)
    page.locator("[data-test=association-script] td.plot button").last.click()
    tips = [tip.rpartition(": ")[0] for tip in page.locator("dialog title").all_text_contents()]
    assert tips == POPULATIONS + POPULATIONS[1:]  # the first has no place on the map
    assert "<script>" in page.locator("dialog text").all_text_contents()
    assert page.evaluate("window.ran") is None
    assert page.locator("script").count() == 2
    for name in COVARIATES:
        assert f"Association with {name}" in page.locator("summary").all_text_contents()
    assert MARKUP in page.locator("#warnings").inner_text()


def test_only_a_null_that_does_not_fit_is_warned_of(hostile_report):
    text = hostile_report.read_text(encoding="utf-8")
    assert "than Ω allows in “Differentiation" in text
    assert "than Ω allows in “Association" not in text


@pytest.mark.parametrize("null_snps", [0, 1000])
def test_the_greatest_bayes_factor_is_named_though_neither_robust_nor_significant(tmp_path, null_snps):
    def plant(records):
        linear = records["association"]
        linear["log10_bf"][5], linear["rho"][5] = linear["log10_bf"].max() + 0.01, 0

    page = report(
        tmp_path, np.repeat("c", 1000), list("abcdef"), {"y": [1, 2, 3, 4, 5, 9]}, null_snps, True, plant
    )
    text = page.read_text(encoding="utf-8")
    assert re.search(r'"passed-over"><li>c:30,000 \(.*\), in <i>', text)
    assert (
        re.search(r'id="top-snps".*?<tbody>\s*<tr><td class="text" data-text="c 30000"', text, re.DOTALL)
        or null_snps
    )
    assert read_json(tmp_path / "summaries" / "association-y.json").get("significant", 0) == 0


def test_the_axis_of_one_contig_puts_snps_at_their_positions(tmp_path):
    positions = np.array([3000, 5000, 9000])
    store_counts(tmp_path, ["c"] * 3, positions, np.ones((3, 2), int), np.full((3, 2), 4))
    genome, axes = Genome(CountStore(tmp_path / "counts")), new_figure(2).add_subplot()
    label_genome(axes, Axis(["c"], genome.edges, genome.origin, True, 3, np.empty((0, 2))))
    ticks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert [ticks[kb] for kb in "359"] == pytest.approx(genome.plot_x(np.zeros(3, int), positions))


def test_long_names_that_differ_at_their_ends_stay_apart():
    names = {short(f"Drosophila_melanogaster_{site:02}", 16) for site in range(20)}
    assert len(names) == 20
    assert set(map(len, names)) == {16}


def test_ten_thousand_contigs_and_many_populations_make_a_small_page(tmp_path):
    contigs = np.repeat([f"scaffold{number:05}" for number in range(10_000)], 3)
    page = report(tmp_path, contigs, [f"p{j}" for j in range(200)], {})
    assert page.stat().st_size < 2e6
    assert "10,000 contigs" in page.read_text(encoding="utf-8")


def test_one_snp_in_two_populations_without_a_null_or_positions(tmp_path):
    page = report(tmp_path, np.array(["c"]), ["a", "b"], {"y": [0, 1]}, null_snps=0, has_positions=False)
    text = page.read_text(encoding="utf-8")
    assert "row numbers" in text and "snp_map" in text
    assert "no p- or q-values" in text


def test_many_like_covariates_give_one_group_one_warning_and_every_figure(tmp_path, caplog):
    def spoil(records):
        records["association"]["log10_bf"] += 2

    covariates = {f"bio{k}": [1, 2, 3, 4, 5, 9 + k / 10] for k in range(8)} | {"other": [0, 1, 1, 0, 1, 0]}
    page = report(tmp_path, np.repeat("c", 2000), list("abcdef"), covariates, edit=spoil, fit_to_bulk=True)
    text = page.read_text(encoding="utf-8")
    assert text.count("The bio0 group:") == 1 and "keep one of each group" in text
    warned = [message for message in caplog.messages if "“Association" in message]
    assert len(warned) == 1 and "and 6 more" in warned[0]
    assert text.count("” and 6 more") == 1
    assert text.count('data-test="association-') == 2
    pictures = {(tmp_path / f"figures/association-{name}.png").read_bytes() for name in covariates}
    assert len(pictures) == 9
    # Each is drawn over the last one's axes, and must keep none of its points.
    last = np.asarray(Image.open(tmp_path / "figures/association-other.png").convert("L"))
    first = np.asarray(Image.open(tmp_path / "figures/association-bio0.png").convert("L"))
    assert ((first < 200) & (last == 255)).sum() > 2000


@pytest.mark.parametrize(
    ("account", "said"),
    [
        (
            {"estimator": "moments", "trimmed_snps": 37, "trace_sweeps": []},
            "by moments from 100 control SNPs, after leaving out 37",
        ),
        ({"estimator": "chain"}, "the posterior mean from 100 control SNPs (2 MCMC chains"),
        ({"estimator": "chain", "factors": 3}, "the form of 3 factors plus a diagonal"),
        ({"estimator": "given", "estimated": False, "trace_sweeps": []}, "was supplied"),
    ],
)
def test_the_methods_say_how_omega_was_reached(tmp_path, monkeypatch, account, said):
    for key, value in account.items():
        monkeypatch.setitem(OMEGA_RUN, key, value)
    text = report(tmp_path, np.repeat("c", 50), list("abc"), {}, 0).read_text(encoding="utf-8")
    assert said in text
    assert ("R-hat" in text) == (account["estimator"] == "chain")
