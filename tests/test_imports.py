import grimp
import networkx as nx


def test_no_modules_import_each_other_in_a_circle():
    """Grimp sees imports inside functions and under TYPE_CHECKING too."""
    imports = grimp.build_graph("networks", "synthesis", "analysis", "anytown", cache_dir=None)
    graph = nx.DiGraph(
        (module, each) for module in imports.modules for each in imports.find_modules_directly_imported_by(module)
    )
    assert ("anytown.result", "anytown.output.run_folder") in graph.edges
    assert [sorted(circle) for circle in nx.strongly_connected_components(graph) if len(circle) > 1] == []
