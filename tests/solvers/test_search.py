import torch

from dos_cva.solvers.search import Choice, Search, all_subsets, exhaustive


def knapsack(paths=300, trades=6):
    generator = torch.Generator().manual_seed(0)
    size, cost, draw = torch.rand(3, paths, trades, generator=generator, dtype=torch.float64)
    return size, Choice(
        summary=size.sum(1, keepdim=True),
        cost=0.5 * cost * size,
        open=draw < 0.8,
        change=lambda rows, columns: -size[rows, columns, None],
        loss=lambda rows, summary: 0.1 * summary[:, 0] ** 2,
    )


def total(size, choice, flipped):
    return 0.1 * (size * ~flipped).sum(1) ** 2 + (choice.cost * flipped).sum(1)


def test_exhaustive_is_best_and_local_search_is_near():
    size, choice = knapsack()
    every = [total(size, choice, choice.open & subset.bool()) for subset in all_subsets(6, "cpu")]
    best, start = torch.stack(every).amin(0), every[0]
    assert torch.allclose(total(size, choice, exhaustive(choice)), best)
    rank = choice.cost / size
    for search in (
        Search(choice, rank).greedy(12),
        Search(choice, rank).sweep().greedy(1),
    ):
        found = total(size, choice, search.flipped)
        assert not (search.flipped & ~choice.open).any() and (found <= start).all()
        assert (start - found).sum() > 0.97 * (start - best).sum()


def test_a_search_from_all_flips_knows_its_total():
    size, choice = knapsack()
    search = Search(choice, -choice.cost, torch.ones_like(choice.open))
    assert search.flipped.equal(choice.open)
    before = search.total
    after = search.sweep().total
    some = choice.open.any(1)
    assert torch.allclose(after[some], total(size, choice, search.flipped)[some])
    assert (after <= before).all() and (after < before).any()


def test_nothing_open():
    size, choice = knapsack()
    choice.open[:] = False
    assert not Search(choice, size).sweep().greedy(3).flipped.any()
