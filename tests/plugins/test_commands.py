"""`csimg plugins list` and `check`, with namesakes and broken packages installed."""

import numpy as np
import pytest

import csimaging as cs

SCALE = '''
    import enum, pathlib
    print("imported")

    class Side(enum.Enum):
        LEFT = "left"

    class Plugin(cs.Operator):
        """Scales [bold]every[/bold]
        pixel.

        Details.
        """

        def __init__(
            self, shape: cs.Shape, gain: float, back: float = 2.0, cell: tuple[int, int] = (2, 3),
            side: Side = Side.LEFT, log: pathlib.Path = pathlib.Path("a.txt"), top: float = np.inf,
        ):
            self.input_shape = self.output_shape = shape
            self.gain, self.back = gain, back

        def forward(self, x):
            return self.gain * x

        def adjoint(self, y):
            return self.back * y
'''
BROKEN = {
    "import no_such_module": "No module named 'no_such_module'",
    "def (": "SyntaxError",
    "raise SystemExit(3)": "SystemExit",
    "": "no attribute 'Plugin'",
    "Plugin = 3": "must be a subclass of csimaging.Operator",
    "class Plugin(cs.Operator): forward = abs": "must define adjoint",
}


def listed(csimg, name):
    return [p for p in csimg("plugins", "list", "--json")["plugins"] if p["name"] == name]


def test_list_describes_a_plugin(install, csimg):
    install("lab-optics", "operator", "scale", SCALE)
    (plugin,) = listed(csimg, "scale")
    assert (plugin["kind"], plugin["package"], plugin["version"]) == (
        "operator",
        "lab-optics",
        "1.2",
    )
    assert plugin["summary"] == "Scales [bold]every[/bold] pixel."
    assert [o["name"] for o in plugin["options"] if o["required"]] == ["shape", "gain"]
    assert [o["default"] for o in plugin["options"][2:]] == [2.0, [2, 3], "left", "a.txt", "inf"]
    text = csimg("plugins", "list")
    for words in ("operator scale  (lab-optics 1.2)", "[bold]", "gain (required)", "cell=2x3"):
        assert words in text


def test_list_keeps_to_a_kind(csimg):
    plugins = csimg("plugins", "list", "--kind", "solver", "--json")["plugins"]
    assert {plugin["kind"] for plugin in plugins} == {"solver"}


@pytest.mark.parametrize("source", BROKEN)
def test_a_broken_plugin_is_named_and_harms_no_other(source, install, csimg):
    install("shaky", "operator", "wobble", source)
    assert BROKEN[source] in listed(csimg, "wobble")[0]["error"]
    assert "BROKEN: The operator 'wobble' of the package shaky" in csimg("plugins", "list")
    assert BROKEN[source] in csimg("plugins", "check", "wobble", status=1)
    with pytest.raises(cs.PluginError, match="shaky"):
        cs.operator("wobble", shape=(4, 4))
    assert csimg("plugins", "check", "hadamard", "--json")["passed"]


def test_a_built_in_keeps_its_name(install, csimg):
    install("aardvark", "operator", "hadamard", SCALE)
    assert cs.operator("hadamard", shape=(4, 4), ratio=0.5).output_shape == (8,)
    assert cs.operator("aardvark/hadamard:gain=3", shape=(4, 4)).gain == 3
    assert [p["shadowed_by"] for p in listed(csimg, "hadamard")] == [None, "csimaging"]
    assert "Use aardvark/hadamard." in csimg("plugins", "list")
    assert csimg("plugins", "check", "aardvark/hadamard:gain=2", "--json")["package"] == "aardvark"


@pytest.mark.parametrize("order", [("alpha", "beta"), ("beta", "alpha")])
def test_of_namesakes_the_first_in_the_alphabet_wins(order, install):
    for package in order:
        install(package, "operator", "scale", SCALE)
    for name, module in (("scale", "alpha"), ("beta/scale", "beta")):
        assert type(cs.operator(name, shape=(4,), gain=1)).__module__ == module


def test_a_name_of_two_kinds_needs_the_kind(install, csimg):
    install("lab", "operator", "gap", SCALE)
    assert "--kind operator or --kind solver" in csimg("plugins", "check", "gap", status=2)
    assert csimg("plugins", "check", "gap", "--kind", "solver", "--json")["package"] == "csimaging"


def test_check_takes_options_and_says_what_to_fix(install, csimg):
    install("lab", "operator", "scale", SCALE)
    assert "gain=" in csimg("plugins", "check", "scale", status=2)
    assert "FAILED" not in csimg("plugins", "check", "scale:gain=2")
    assert "transpose of forward" in csimg("plugins", "check", "scale:gain=3", status=1)
    report = csimg("plugins", "check", "scale:gain=3", "--json", status=1)
    assert not report["passed"]
    assert [c["check"] for c in report["checks"] if c["status"] == "failed"] == ["adjoint"]


def test_check_reads_an_array_from_a_file(csimg):
    np.savez("masks.npz", video=np.ones((6, 5, 2)), other=np.ones(3))
    assert "mask 6×5×2" in csimg("plugins", "check", "cacti:mask=masks.npz:video")


@pytest.mark.parametrize(
    ("spec", "remedy"),
    [
        ("hadamrd", "Did you mean hadamard?"),
        ("gap:stepsize=1", "step_size"),
        ("gap:sparsity=0", "1 or"),
    ],
)
def test_a_mistyped_check_is_bad_input(spec, remedy, csimg):
    assert remedy in csimg("plugins", "check", spec, status=2)
