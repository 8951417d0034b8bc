#include "index/gather.hpp"

#include "bindings/engine.hpp"

namespace ttals::bindings {
namespace {

KeptSlices make_slices(const std::vector<Count>& shape,
                       const std::vector<std::optional<Array<Index>>>& arrays) {
  require(arrays.size() == shape.size(), "expected slices for each mode");
  std::vector<std::span<const Index>> lists;
  lists.reserve(arrays.size());
  for (const auto& array : arrays) {
    require(!array || array->size() > 0, "a mode must keep a slice");
    lists.push_back(array ? span_of(*array) : std::span<const Index>());
  }
  return {shape, lists};
}

Array<double> gathered(const FibreIndex& index, const Sketch& sketch, Count begin, Count end,
                       const std::optional<Array<double>>& factor_array, const KeptSlices* slices) {
  require(slices == nullptr || slices->whole_shape() == index.shape,
          "the slices are of another shape");
  const Fibres fibres{index, slices};
  std::vector<Count> others = slices != nullptr ? slices->shape() : index.shape;
  const Count size = others[index.mode];
  others.erase(others.begin() + index.mode);
  require(sketch.mode() == index.mode &&
              std::ranges::equal(others, sketch.columns(), {}, {}, &Column::size),
          "the sketch is of another mode or shape");
  require(0 <= begin && begin <= end && end <= sketch.size(), "the rows are out of range");
  if (!factor_array) {
    return filled_matrix(size, sketch.unknowns(),
                         [&](MatrixOut out) { gather(fibres, sketch, begin, end, out); });
  }
  const MatrixIn factor = matrix_of(*factor_array);
  require(factor.rows() == size && factor.cols() > 0, "the factor does not fit the mode");
  return filled_matrix(factor.cols(), sketch.unknowns(), [&](MatrixOut out) {
    gather_on_factor(fibres, sketch, begin, end, factor, out);
  });
}

py::tuple restricted(const KeptSlices& slices, const HeldEntries& held) {
  const Entries& entries = held.entries;
  require(held.facts.in_bounds && entries.shape() == slices.whole_shape(),
          "the slices are of another shape");
  return to_arrays(without_gil([&] { return slices.restrict(entries); }), entries.order());
}

}  // namespace

void bind_gather(py::module_& module) {
  py::class_<KeptSlices>(module, "KeptSlices", py::module_local())
      .def(py::init(&make_slices))
      .def_property_readonly("shape", &KeptSlices::shape)
      .def("invert", &KeptSlices::invert)
      .def("restrict", &restricted);
  module.def("gather", &gathered, py::arg(), py::arg(), py::arg(), py::arg(),
             py::arg("factor") = py::none(), py::arg("slices") = py::none());
}

}  // namespace ttals::bindings
