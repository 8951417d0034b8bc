#include "bindings/engine.hpp"
#include "completion/autoregression.hpp"
#include "completion/solve.hpp"

namespace ttals::bindings {
namespace {

Count nodes_at(const KnownEntries& known, bool of_suffixes, int depth) {
  return depth == 0 ? 1 : known.trie(of_suffixes).levels[depth - 1].nodes();
}

template <class Scalar>
void solve(const KnownEntries& known, int mode, const Array<Scalar>& shared_rows,
           const Array<Scalar>& other_rows, const Array<double>& scales,
           const Array<Scalar>& matrix, const Array<Scalar>& pull, const Array<Scalar>& current,
           Count first, Count step, Array<Scalar>& slices) {
  require(mode >= 0 && mode < known.order(), "the mode is out of range");
  const SliceGroups& groups = known.groups(mode);
  require(kIsComplex<Scalar> || !are_complex(view_of(groups.values)), "the slices must be complex");
  Operands<Scalar> operands;
  const auto shared = operands.matrix(shared_rows);
  const auto others = operands.matrix(other_rows);
  const int other_depth = groups.share_prefixes ? known.order() - 1 - mode : mode;
  require(shared.rows() == groups.level->parents &&
              others.rows() == nodes_at(known, groups.share_prefixes, other_depth),
          "expected a row for each node");
  require(scales.size() == 0 || scales.size() == groups.places.size(),
          "expected a scale for each entry, or none");
  require(first >= 0 && first < step, "the first slice must come before the step");
  const Count unknowns = shared.cols() * others.cols();
  const Count size = groups.level->size;
  require(unknowns > 0 && matrix.size() == unknowns * unknowns &&
              (pull.size() == unknowns || pull.size() == size * unknowns) &&
              slices.size() == size * unknowns && current.size() == slices.size(),
          "the penalty or the slices do not suit the ranks");
  const Penalty<Scalar> penalty{{matrix.data(), unknowns, unknowns},
                                {pull.data(), pull.size() / unknowns, unknowns},
                                {current.data(), size, unknowns}};
  const Design<Scalar> design{&groups, shared, others, span_of(scales)};
  const MatrixOut<Scalar> out(slices.mutable_data(), size, unknowns);
  without_gil([&] { solve_slices(design, penalty, {first, step}, out); });
}

void fill_series(const Array<double>& filters, const Array<Count>& unknown, Array<double>& series) {
  Operands<double> operands;
  const auto taps = operands.matrix(filters);
  const auto given = operands.matrix(series);
  const std::span<const Count> rows = span_of(unknown);
  require(taps.rows() > 0 && taps.cols() == given.cols() && given.rows() >= 2 * (taps.rows() - 1),
          "the filters do not suit the series");
  require(std::ranges::adjacent_find(rows, std::greater_equal()) == rows.end() &&
              (rows.empty() || (rows.front() >= 0 && rows.back() < given.rows())),
          "the unknown rows must rise, and lie within the series");
  const MatrixOut<double> out(series.mutable_data(), given.rows(), given.cols());
  without_gil([&] { fill_gaps(taps, rows, out); });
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
      .def("solve", &solve<double>, py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
           py::arg(), py::arg(), py::arg(), py::arg(), py::arg().noconvert())
      .def("solve", &solve<Complex>, py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
           py::arg(), py::arg(), py::arg(), py::arg(), py::arg().noconvert());
  module.def("fill_gaps", &fill_series, py::arg(), py::arg(), py::arg().noconvert());
}

}  // namespace ttals::bindings
