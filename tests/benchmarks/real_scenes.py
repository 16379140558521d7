"""Footprint means on real ABI, VIIRS and AVHRR scenes, against an independent calculation."""

import satpy

from tests.benchmarks.harness import figure, need_shared
from tests.intercal.real_scenes import abi, avhrr, compare, vgac


def main():
    shared = need_shared()
    for case in (case for product in (abi, vgac, avhrr) for case in product(shared)):
        for unit in case.values:
            for way, reader in ("as delivered", None), ("by satpy", satpy):
                count, worst = compare(shared, case, unit, satpy=reader, count=1000)
                name = f"{case.band} in {unit}, {way}: worst of {count}"
                figure(name, 100 * worst, at_most=0.2, unit="%")


if __name__ == "__main__":
    main()
