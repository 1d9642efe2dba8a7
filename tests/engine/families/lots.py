"""A small lot-sizing model, whose future cost jumps where the stock meets a demand."""

import sddp
from sddp.model.graph import compiled


def lots(sense="min", precision=None, stages=3):
    model, sign = sddp.Model(stages, sense=sense), 1 if sense == "min" else -1
    for stage in model:
        stock = stage.state("stock", upper=13, initial=1, precision=precision)
        made, setup = stage.control("made"), stage.control("setup", upper=1, integer=True)
        lost = stage.control("lost")
        stage.add(made <= 12 * setup)
        stage.add(stock.end == stock.start + made + lost - stage.random([2.5, 6], [0.6, 0.4]))
        stage.objective(sign * (20 * setup + 1.5 * stock.end + 9 * lost))
    return compiled(model)
