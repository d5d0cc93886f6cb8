"""Does denoising help a U-Net that is trained to outline fetal heads? Prints Markdown tables.

Each scan is denoised at its own size, and then reduced by MONAI's `Resize`. The two networks of a
seed start from the same values, and see the same scans in the same order. Prepared scans and
trained networks are kept in the cache, so a stopped run goes on where it was.
"""

import argparse
import itertools
import sys
import time
from pathlib import Path

import numpy as np
import torch
from hc18_scans import CHANGES, Scans, digest, kept
from monai.losses import DiceCELoss
from monai.networks.nets import UNet
from scipy import stats
from torch.nn import functional

CHANNELS = (8, 16, 32, 48, 64)
BATCH = 8
LEARNING_RATE = 1e-2
ARMS = {"raw": False, "denoised": True}


def network():
    model = UNet(2, 1, 1, CHANNELS, strides=(2,) * (len(CHANNELS) - 1), norm="batch")
    return model.to(memory_format=torch.channels_last)


def augment(images, labels):
    """Mirror, turn by up to 15 degrees, and zoom, shift and brighten by up to 15%."""
    count, _, rows, columns = images.shape
    turn, zoom, x, y, gain, mirror = torch.rand(6, count) * 2 - 1
    cos, sin = (part(0.26 * turn) * (1 + 0.15 * zoom) for part in (torch.cos, torch.sin))
    sign, aspect = mirror.sign(), rows / columns
    matrix = [cos * sign, -sin * aspect, 0.15 * x, sin * sign / aspect, cos, 0.15 * y]
    grid = functional.affine_grid(torch.stack(matrix, 1).view(-1, 2, 3), images.shape, False)
    moved = functional.grid_sample(torch.cat([images, labels], 1), grid, align_corners=False)
    return moved[:, :1] * (1 + 0.15 * gain.view(-1, 1, 1, 1)), (moved[:, 1:] > 0.5).float()


def train(images, labels, steps, seed):
    torch.manual_seed(seed)
    model, loss = network(), DiceCELoss(sigmoid=True)
    optimiser = torch.optim.AdamW(model.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, steps, pct_start=0.15)
    for chosen in torch.randint(len(images), (steps, BATCH)):
        batch, truth = augment(images[chosen], labels[chosen])
        optimiser.zero_grad()
        loss(model(batch), truth).backward()
        optimiser.step()
        schedule.step()
    return model.state_dict()


def trained(scans, options, arm, count, seed):
    """The network of one run. Each seed draws its own scans from the largest training set."""
    pool = scans.paths[options.test_scans :][: max(options.training_scans)]
    paths = [pool[i] for i in np.random.default_rng(seed).permutation(len(pool))[:count]]

    def run():
        data = scans.images(paths, ARMS[arm]), scans.labels(paths)
        start = time.process_time()
        state = train(*data, options.steps, seed)
        seconds = time.process_time() - start
        print(f"{arm}, {count} scans, seed {seed}: trained in {seconds:.0f} s", file=sys.stderr)
        return state

    recipe = [path.name for path in paths], options.steps, seed, CHANNELS, BATCH, LEARNING_RATE
    model = network()
    file = options.cache / scans.name(ARMS[arm]) / f"network-{digest(recipe)}.pt"
    model.load_state_dict(kept(file, run))
    return model.eval()


@torch.no_grad()
def dice(model, images, labels):
    """For each scan."""
    found = torch.cat([model(batch) > 0 for batch in images.split(BATCH)])
    overlap, total = (each.sum((1, 2, 3)) for each in (found * labels, found + labels))
    return (2 * overlap / total).numpy()


def interval(differences):
    """The mean of (seeds, scans), and its 95% interval for new seeds and new scans.

    The variances of the seeds' means and of the scans' means are added, which counts their
    interaction twice and so errs on the wide side. The degrees of freedom are Satterthwaite's.
    """
    means = differences.mean(axis=1), differences.mean(axis=0)
    parts = np.array([each.var(ddof=1) / len(each) for each in means]) + 1e-18
    freedom = parts.sum() ** 2 / (parts**2 / [len(each) - 1 for each in means]).sum()
    half = stats.t.ppf(0.975, freedom) * np.sqrt(parts.sum())
    return differences.mean(), differences.mean() - half, differences.mean() + half


def print_table(scores, options):
    """`scores` are (seeds, scans), by training scans, test, training arm and test arm."""
    others = {
        "Both denoised, minus raw": ("denoised", "denoised"),
        "Only the test denoised, minus raw": ("raw", "denoised"),
        "Only the training denoised, minus raw": ("denoised", "raw"),
    }
    others = {title: arms for title, arms in others.items() if set(arms) <= set(options.arms)}
    print("| " + " | ".join(["Training scans", "Test", "Raw", *others]) + " |")
    print("|---" * (3 + len(others)) + "|")
    for count, change in itertools.product(options.training_scans, CHANGES):
        raw = scores[count, change, "raw", "raw"]
        cells = [
            "{:+.3f} ({:+.3f} to {:+.3f})".format(*interval(scores[(count, change, *arms)] - raw))
            for arms in others.values()
        ]
        print("| " + " | ".join([str(count), change, f"{raw.mean():.3f}", *cells]) + " |")


def parse(arguments):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("folder", type=Path, help="HC18's training_set.")
    add("--cache", type=Path, default=Path.home() / ".cache/itk_mld/hc18", help="What is kept.")
    add("--weights", help="The denoiser's. Unset, the newest.")
    add("--size", type=int, nargs=2, default=[128, 192], help="Rows and columns, by sixteens.")
    add("--steps", type=int, default=1200, help=f"Of each run, on {BATCH} scans each.")
    add("--training-scans", type=int, nargs="+", default=[16, 400], help="A run for each number.")
    add("--test-scans", type=int, default=100, help="Never trained on.")
    add("--seeds", type=int, default=3, help="Runs of each kind.")
    add("--raw-only", action="store_true", help="Leave out all that depends on the denoiser.")
    add("--threads", type=int, default=1, help="For torch.")
    options = parser.parse_args(arguments)
    if min(options.seeds, options.test_scans) < 2 or any(n % 16 for n in options.size):
        parser.error("give at least 2 seeds and 2 test scans, and a size in multiples of 16")
    options.arms = ["raw"] if options.raw_only else list(ARMS)
    return options


def main(arguments=None):
    options = parse(arguments)
    torch.set_num_threads(options.threads)
    scans = Scans(options.folder, options.cache, options.size, options.weights)
    if options.test_scans + max(options.training_scans) > len(scans.paths):
        raise SystemExit(f"There are only {len(scans.paths)} scans; ask for fewer.")
    models = {
        (count, arm): [trained(scans, options, arm, count, seed) for seed in range(options.seeds)]
        for count, arm in itertools.product(options.training_scans, options.arms)
    }
    tests, scores = scans.paths[: options.test_scans], {}
    labels = scans.labels(tests)
    for change, arm in itertools.product(CHANGES, options.arms):
        images = scans.images(tests, ARMS[arm], change)
        for (count, trained_on), runs in models.items():
            each = [dice(model, images, labels) for model in runs]
            scores[count, change, trained_on, arm] = np.array(each, float)
    print_table(scores, options)


if __name__ == "__main__":
    main()
