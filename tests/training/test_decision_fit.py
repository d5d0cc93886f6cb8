"""A smoke test of the script that fits the classifier of speckle."""

import numpy as np
from helpers import import_quietly

from itk_mld.noise.decision.classifier import log_odds
from training.decision import examples


def test_the_package_runs_what_was_fitted(tmp_path, monkeypatch):
    import_quietly("torch")
    from training.decision import __main__ as script

    for kinds in (examples.SPECKLED, examples.SPECKLE_FREE):
        for name, (kind, _) in kinds.items():
            monkeypatch.setitem(kinds, name, (kind, 1))
    monkeypatch.setattr(script, "NETWORKS", 1)
    names, _, tiles = zip(*examples.examples(0, tmp_path), strict=True)
    labels = [name in examples.SPECKLED for name in names]
    weights = script.fit(tiles, labels, seed=0, epochs=60)
    assert np.mean([log_odds(each, weights) > 0 for each in tiles] == np.array(labels)) > 0.9
