"""Register two files, and use the pose only if it can be trusted."""

from pathlib import Path

import icpreg

samples = Path(__file__).parents[1] / "sample_data"
source = icpreg.read_cloud(samples / "source.ply")
target = icpreg.read_cloud(samples / "target.ply")

result = icpreg.register(source, target)
if not result.ok:
    raise SystemExit(result.message)
print(f"turned by {result.angle_deg:.1f} degrees, with {result.overlap:.0%} overlap")
icpreg.write_cloud("aligned.ply", source.transformed(result.T_target_source))
