"""Heat soak: three conductivities from nine simulated spots, and from every choice of four."""

from pathlib import Path

import heatsight as hs

model = hs.load(Path(__file__).parent / "cases" / "soak-nine-points.toml")
result = hs.fit(model.with_values({"solver.method": "series"}), subsets=4)
print(result)
for name, spread in result.subsets.statistics.items():
    print(f"{name}: {spread.mean:.4g} ± {spread.std:.1g} over {spread.count} subsets")
hs.save(result, "out/soak-fit")
