from tests.cases import run


def test_the_whole_tree_gives_its_bound_after_the_users_program_ran_highs_with_more_threads():
    # The refusal comes only at the first run of ours, so nothing else may be solved before it.
    script = """
import highspy, sddp
from sddp.model.graph import compiled
from sddp.model.tree import tree_bound
model = sddp.Model(2, sense="max")
for stage in model:
    take = stage.control("take", integer=True)
    stage.add(2 * take <= stage.random([3, 7]))
    stage.objective(take)
problem = compiled(model)
own = highspy.Highs(); own.silent(); own.setOptionValue("threads", 2); own.addVar(0, 1); own.run()
print(round(tree_bound(problem, 0.0, 60.0), 6))
"""
    assert run("-c", script).stdout == "4.0\n"
