"""How a kind is found, and what is said when it cannot be."""

import doctest
import json
import subprocess
import sys

import pytest

from lifeleft import kinds
from lifeleft_filters import conformance
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.kinds.plugins import interface, registering
from lifeleft_filters.kinds.registry import KINDS, kind_named
from lifeleft_filters.model import Model
from tests.fixtures.agent import MODEL as BUILT_IN
from tests.plugins.packages import MODEL, OWN, SOURCE_CODE, LinearWear, variant


def with_parameters(**parameters):
    return MODEL | {"parameters": MODEL["parameters"] | parameters}


@pytest.mark.parametrize("module", [interface, registering, conformance])
def test_the_examples_in_the_docstrings_run(module):
    results = doctest.testmod(module)
    assert (results.failed, results.attempted > 0) == (0, True)


def test_an_installed_kind_is_found_and_leaves_the_built_in_list_alone(packages):
    packages.install()
    assert Model.from_document(MODEL).to_document()["parameters"] == MODEL["parameters"]
    assert kind_named("linear-wear").origin == "a plug-in from wear 1.0"
    assert "linear-wear" not in KINDS
    with pytest.raises(ModelError, match=r'no kind "linear"; the kinds are .* linear-wear, power'):
        kind_named("linear")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import absent", r"ModuleNotFoundError: No module named 'absent' \(wear.py, line 1\)"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("", "has no attribute 'LinearWear'"),
        ("LinearWear = 5", "a kind is a subclass of lifeleft.kinds.ModelKind, and an object of type int"),
        (SOURCE_CODE.replace("def update", "def correct"), "LinearWear does not define update"),
        (SOURCE_CODE.replace('"linear-wear"', '"other"'), 'its class has the name "other"'),
    ],
    ids=["import", "syntax", "exit", "absent", "object", "method", "name"],
)
def test_a_broken_plug_in_is_named_and_harms_no_other(packages, code, message):
    packages.install(code=code)
    packages.install("sound", SOURCE_CODE.replace("linear-wear", "sound"), points="sound = sound:LinearWear")
    with pytest.raises(
        ModelError, match=f'kind "linear-wear" of the package wear cannot be loaded: .*{message}'
    ):
        Model.from_document(MODEL)
    assert Model.from_document(MODEL | {"kind": "sound"}).kind == "sound"


def test_two_packages_with_one_name_are_both_refused(packages):
    packages.install()
    packages.install("rival", points="linear-wear = rival:LinearWear")
    with pytest.raises(ModelError, match='the packages rival and wear each have a kind "linear-wear"'):
        kind_named("linear-wear")
    assert not {"wear", "rival"} & set(sys.modules)


def test_a_plug_in_cannot_take_the_place_of_a_built_in_kind(packages):
    packages.install(code="raise RuntimeError", points="power = wear:LinearWear")
    assert Model.from_document(BUILT_IN).kind == "power"
    for asking in (lambda: Model.from_document(MODEL | {"kind": "power"}), lambda: kinds.check_kind("power")):
        with pytest.raises(ModelError, match='"power" of the package wear has the name of a built-in kind'):
            asking()
    with pytest.raises(ValueError, match='"power" is the name of a built-in kind'):
        kinds.register(variant(name="power"))


@pytest.mark.parametrize("name", ["wear", "wear:LinearWear", "wear.LinearWear"])
def test_nothing_in_a_model_file_causes_an_import(packages, name):
    packages.install(points="")
    with pytest.raises(ModelError, match=f'no kind "{name}"; the model was fitted with the package wear'):
        Model.from_document(MODEL | {"kind": name})
    assert "wear" not in sys.modules


def test_only_a_package_name_is_repeated_from_a_model_file():
    with pytest.raises(ModelError, match="must be installed first") as raised:
        Model.from_document(with_parameters(package="wear; rm -r"))
    assert "rm -r" not in str(raised.value)


@pytest.mark.parametrize("name", ["auto", "Linear", "a b", "", None])
def test_a_name_must_suit_a_config_and_an_option(name):
    with pytest.raises(ValueError, match=r"Variant\.name should be a word in lower case"):
        kinds.register(variant(name=name))


def test_a_class_can_be_registered_again_as_a_notebook_does():
    kinds.register(variant(belief_size=0))
    with pytest.raises(ModelError, match="belief_size should be a whole number above 0, not 0"):
        Model.from_document(MODEL)
    assert kinds.register(LinearWear) is LinearWear
    assert Model.from_document(MODEL).limit == 7


def test_a_kind_can_refuse_its_parameters():
    def strict(self, parameters, rising):
        if parameters["rate"] < 0:
            raise ValueError("rate should be above 0")

    kinds.register(variant(__init__=strict))
    for own, message in (
        ({}, "parameters.plugin has no key 'rate'"),
        (OWN | {"rate": -1}, "rate should be above 0"),
    ):
        with pytest.raises(ModelError, match=f'^kind "linear-wear": {message}$'):
            Model.from_document(with_parameters(plugin=own))


def test_a_plug_in_cannot_be_a_member_of_an_ensemble():
    kinds.register(LinearWear)
    members = [
        {"kind": each["kind"], "weight": 0.5, "parameters": each["parameters"]} for each in (BUILT_IN, MODEL)
    ]
    with pytest.raises(ModelError, match=r"members\.1: a plug-in cannot be a member"):
        Model.from_document(BUILT_IN | {"kind": "ensemble", "parameters": {"horizon": 9, "members": members}})


@pytest.mark.slow
def test_built_in_kinds_load_nothing_of_plug_ins_and_the_interface_loads_no_compiler():
    script = (
        "import json, sys\n"
        "from lifeleft.config.monitor import Monitor\n"
        "from lifeleft_filters.kinds.registry import kind_named\n"
        "Monitor(name='a', signal='b', fails_above=1, kind='exponential'), kind_named('power')\n"
        "before = list(sys.modules)\n"
        "import lifeleft.kinds\n"
        "print(json.dumps([before, list(sys.modules)]))"
    )
    before, after = json.loads(subprocess.run([sys.executable, "-c", script], capture_output=True).stdout)
    assert [name for name in before if "kinds.plugins" in name] == []
    assert not {"numba", "scipy"} & set(after)
