"""Three looks at a simulated film of a cooling plate with a void, without any model."""

from pathlib import Path

import matplotlib.pyplot as plt

from heatsight import quicklooks, read_film

film = read_film(Path(__file__).parent / "simulated" / "soak-void.npz", unit="degC")
print(film)

looks = {
    "Contrast at 200 s (K)": quicklooks.contrast(film)[19],
    "Pulse phase (rad)": quicklooks.pulse_phase(film).phase[0],
    "Third principal component": quicklooks.principal_components(film).images[2],
}
figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
for ax, (title, image) in zip(axes, looks.items(), strict=True):
    # The edges cool fastest, and would take up the whole colour scale.
    inner = image[8:-8, 8:-8]
    figure.colorbar(ax.imshow(image, vmin=inner.min(), vmax=inner.max()))
    ax.set(title=title, xlabel="column", ylabel="row")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/quick_looks.png", dpi=110)
