"""The numbers of the local map's cells and views, in the form of `odometry/limits.py`."""

# Cells.
CELL_SPACING = 0.24  # of a side; theory: a plane through a cell then nearly fills its block
SEARCH_MARGIN = 0.06  # of a side; cost: searching this much farther spares most later searches
# A ring that bends round a corner lies in a plane through the sensor, which reports standstill.
EDGE_ON = 0.05  # sine; judgement: a plane that is seen this flat counts half

# Moving things.
NEW_WEIGHT = 0.05  # judgement: of a new point, and its gain in each scan, up to 1
SEEN_THROUGH = 0.35  # weight; judgement: lost in a scan; one is not enough, as rays miss thin poles
MARGIN_PER_RANGE = 0.01  # of the range; judgement: and this far, as no rotation is exact
VIEW_SIDE = 128  # pixels; theory: each is 1.6° wide, so three hold a ring of 16 beams
TRAIL_SIDES = (256, 180, 128, 90, 64)  # pixels; judgement: 0.8° parts a car from the road
FEWEST_RETURNS = 4  # round a pixel; judgement: with fewer, a ray between twigs fells a tree
FEWEST_THROUGH = 2  # scans; judgement: must see through a point of a merged map to remove it
THROUGH_PER_SEEN = 0.5  # judgement: and this many for each that saw it
THROUGH_PER_SEEN_OFF_PLANE = 3.0  # judgement: or this many, as rays pass through leaves
