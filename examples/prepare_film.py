"""From a folder of camera frames to the temperature rise along a heated strip.

The frames are simulated here, and saved as a camera's software saves them: one CSV each, with
decimal commas, a dead pixel and a recalibration jump.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from heatsight import Data

folder = Path("out/frames")
folder.mkdir(parents=True, exist_ok=True)
rng = np.random.default_rng(0)
x = np.linspace(0, 0.3, 100)
for second in range(120):
    reach = np.sqrt(50e-6 * max(second - 20, 1e-9))
    frame = 22 + rng.normal(0, 0.03, (24, 120)) + 0.4 * (second >= 70)
    frame[6:18, 10:110] += 200 * reach * np.exp(-x / reach)
    frame[9, 40] = 0
    pixels = "\n".join(";".join(f"{t:.2f}".replace(".", ",") for t in row) for row in frame)
    header = f"Units = Temperature (C)\nTime = 045:10:{second // 60:02}:{second % 60:02}.000"
    (folder / f"Rec-000001_{second}.csv").write_text(f"{header}\n\n{pixels}\n")

data = Data(
    file=folder,
    shift="-20 s",  # the heater came on 20 s into the film
    baseline=True,
    jumps=True,
    corners=[(5.5, 9.5), (5.5, 109.5), (17.5, 109.5), (17.5, 9.5)],
    profile="horizontal",
)
rise = data.prepared()
print(rise, *rise.notes, sep="\n")

for index in (10, 40, 99):
    plt.plot(x * 1e3, rise[index][0], label=f"{rise.times[index]:g} s")
plt.gca().set(xlabel="distance from the base (mm)", ylabel="rise (K)")
plt.legend()
plt.savefig("out/prepare_film.png", dpi=110)
