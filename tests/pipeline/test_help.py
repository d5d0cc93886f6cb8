"""What `help` and `inspect.signature` show, and whether the declared conditions are true."""

import inspect
import pickle
import pydoc
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from helpers import speckled

import itk_mld
from itk_mld.api import EVERYDAY
from itk_mld.filters import METHODS, filter_class
from itk_mld.pipeline.estimate import ACCEPTED
from itk_mld.pipeline.parameters import Kind

CLASSES = [filter_class(method) for method in METHODS]
SECTIONS = ["Parameters", "Attributes", "Returns", "Raises", "Warns", "Notes", "Examples"]


def assert_shows(subject, parameters):
    signature, text = inspect.signature(subject).parameters, inspect.getdoc(subject)
    for each in parameters:
        (head,) = re.findall(rf"(?m)^{each.name} : .*", text)
        assert signature[each.name].default == each.shown_default
        assert ("optional" if each.shown_default is None else str(each.default)) in head
        assert all(
            name in head and name in signature[each.name].annotation for name in each.choices
        )
        assert each.help in " ".join(text.split())


@pytest.mark.parametrize("cls", CLASSES)
def test_a_filter_shows_each_parameter_that_it_takes(cls):
    declarations = cls.declarations()
    assert_shows(cls, declarations.offered)
    names = list(inspect.signature(cls).parameters)
    assert {*names} - {"preset"} == declarations.parameters.keys() - {
        *declarations.refused,
        "preset",
    }
    assert list(inspect.signature(cls.__init__).parameters) == ["self", *names]
    assert "strength : float, default 1.0" in pydoc.render_doc(cls)
    assert pickle.loads(pickle.dumps(cls(strength=2))).GetStrength() == 2


@pytest.mark.parametrize("name", ["denoise", "denoise_file"])
def test_the_functions_show_the_methods_and_the_parameters_of_the_default(name):
    function = getattr(itk_mld, name)
    offered = itk_mld.MLDImageFilter.declarations().offered
    assert_shows(function, [each for each in offered if each.name in EVERYDAY])
    shown = inspect.signature(function).parameters
    assert all(shown[each.name].default == each.shown_default for each in offered)
    assert shown["method"].default == "auto"
    assert len(function.__doc__.splitlines()) < 100
    assert all(f'"{method}": `{cls}`' in function.__doc__ for method, (_, cls) in METHODS.items())
    inspect.signature(function).bind_partial(method="srad", variant="dpad")


def test_estimate_noise_shows_what_it_takes():
    signature = inspect.signature(itk_mld.estimate_noise).parameters
    assert list(signature) == ["image", *ACCEPTED] and signature["noise_model"].default is None
    declared = itk_mld.MLDImageFilter.declarations().parameters
    shared = [replace(declared[n], switches=False) for n in ACCEPTED if n != "noise_model"]
    assert_shows(itk_mld.estimate_noise, shared)


@pytest.mark.parametrize("name", itk_mld.__all__)
def test_public_docstrings_are_numpydoc(name):
    subject = getattr(itk_mld, name)
    text = inspect.getdoc(subject)
    assert text.partition("\n\n")[0].count("\n") == 0, "the summary is one line"
    assert not re.search(r"(?m)^(Args|Returns|Raises|Example|Attributes):", text)
    sections = re.findall(r"\n\n(\w+)\n-+\n", text)
    assert sections == [each for each in SECTIONS if each in sections]
    if inspect.isfunction(subject):
        entries = " ".join(re.findall(r"(?m)^(?:[\w, ]+ :|\*\*\w+$)", text))
        entries += " ".join(re.findall(r"explains these.*\n((?: +\S.*\n)+)", text))
        assert set(inspect.signature(subject).parameters) <= set(re.findall(r"\w+", entries))


def test_a_subclass_keeps_a_constructor_of_its_own():
    class Strong(itk_mld.MLDImageFilter):
        def __init__(self, factor):
            super().__init__(strength=2 * factor)

    class Child(Strong):
        pass

    assert Child(2).GetStrength() == 4 and list(inspect.signature(Child).parameters) == ["factor"]


@pytest.mark.parametrize("cls", CLASSES)
def test_labels_are_given_and_conditions_name_real_choices(cls):
    declared = cls.declarations().parameters
    assert len({each.label for each in declared.values()} - {""}) == len(declared)
    for each in declared.values():
        if each.kind is Kind.CHOICE and each.name != "preset":
            assert tuple(each.choice_labels) == each.choices
        for condition in each.applies:
            other = declared[condition.name]
            assert all(other.check(value) == value for value in condition.one_of)


@pytest.mark.parametrize("method", ["mld", "sylvester"])
def test_a_constant_is_refused_for_just_the_noise_models_that_it_does_not_apply_to(method):
    declared, image = filter_class(method).declarations().parameters, abs(speckled()) + 1
    tried = 0
    for each in declared.values():
        for condition in each.applies:
            if condition.name != "noise_model" or each.kind is not Kind.FLOAT:
                continue
            for model in declared["noise_model"].choices:
                given = {"noise_model": model, each.name: 1.5, "strength": 1e-3, "tolerance": 1}
                tried += 1
                if model in condition.one_of:
                    assert itk_mld.denoise(image, method, **given).shape == image.shape
                else:
                    with pytest.raises(ValueError, match="is no constant"):
                        itk_mld.denoise(image, method, **given)
    assert tried


@pytest.mark.parametrize("given", [{"alpha": 0.01}, {"gamma": 0.5}])
def test_beside_the_first_weights_the_energy_counts_only_above_strength_1(given):
    common = {"regularizer": "learned", "weights": "0.2", "find_scan": False}
    run = partial(itk_mld.denoise, speckled(), **common)
    with pytest.warns(UserWarning, match="has no effect"):
        assert np.array_equal(run(**given), run())
    assert not np.array_equal(run(**given, strength=2), run(strength=2))
