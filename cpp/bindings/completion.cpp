#include "bindings/engine.hpp"
#include "completion/solve.hpp"

namespace ttals::bindings {
namespace {

Count nodes_at(const KnownEntries& known, bool of_suffixes, int depth) {
  return depth == 0 ? 1 : known.trie(of_suffixes).levels[depth - 1].nodes();
}

void solve(const KnownEntries& known, int mode, const Array<double>& shared_rows,
           const Array<double>& other_rows, const Array<double>& matrix, const Array<double>& pull,
           const Array<double>& current, Array<double>& slices) {
  require(mode >= 0 && mode < known.order(), "the mode is out of range");
  const SliceGroups& groups = known.groups(mode);
  const MatrixIn shared = matrix_of(shared_rows);
  const MatrixIn others = matrix_of(other_rows);
  const int other_depth = groups.share_prefixes ? known.order() - 1 - mode : mode;
  require(shared.rows() == groups.level->parents &&
              others.rows() == nodes_at(known, groups.share_prefixes, other_depth),
          "expected a row for each node");
  const Count unknowns = shared.cols() * others.cols();
  require(unknowns > 0 && matrix.size() == unknowns * unknowns && pull.size() == unknowns &&
              slices.size() == groups.level->size * unknowns && current.size() == slices.size(),
          "the penalty or the slices do not suit the ranks");
  const Penalty penalty{{matrix.data(), unknowns, unknowns},
                        {pull.data(), 1, unknowns},
                        {current.data(), groups.level->size, unknowns}};
  const MatrixOut out(slices.mutable_data(), groups.level->size, unknowns);
  without_gil([&] { solve_slices(groups, shared, others, penalty, out); });
}

}  // namespace

void bind_completion(py::module_& module) {
  py::class_<KnownEntries>(module, "KnownEntries", py::module_local())
      .def(py::init([](const HeldEntries& held) {
        return without_gil([&] { return std::make_unique<KnownEntries>(held.canonical()); });
      }))
      .def(
          "level",
          [](const KnownEntries& known, bool of_suffixes, std::size_t depth) -> const Level& {
            return known.trie(of_suffixes).levels.at(depth);
          },
          py::return_value_policy::reference_internal)
      .def("shares_prefixes",
           [](const KnownEntries& known, int mode) {
             require(mode >= 0 && mode < known.order(), "the mode is out of range");
             return known.groups(mode).share_prefixes;
           })
      .def("solve", &solve, py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
           py::arg().noconvert());
}

}  // namespace ttals::bindings
