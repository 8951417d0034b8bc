#include "index/gather.hpp"

#include <numeric>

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

template <class Scalar>
py::array gathered(const FibreIndex& index, const Sketch<Scalar>& sketch, Count begin, Count end,
                   const py::object& factor_array, const KeptSlices* slices,
                   const std::vector<int>& order) {
  const Fibres fibres{index, slices, order};
  std::vector<int> modes(order.empty() ? 0 : index.shape.size());
  std::iota(modes.begin(), modes.end(), 0);
  require(std::ranges::is_permutation(order, modes), "the order must hold each mode once");
  std::vector<Count> others = index.shape;
  for (const int place : modes) others[place] = index.shape[order[place]];
  require(slices == nullptr || slices->whole_shape() == others, "the slices are of another shape");
  if (slices != nullptr) others = slices->shape();
  const int place = fibres.place_of_mode();
  const Count size = others[place];
  others.erase(others.begin() + place);
  require(
      sketch.mode() == place && std::ranges::equal(others, sketch.columns(), {}, {}, &Column::size),
      "the sketch is of another mode or shape");
  require(0 <= begin && begin <= end && end <= sketch.size(), "the rows are out of range");
  require(index.parts() <= kParts<Scalar>, "a complex tensor needs a complex sketch");
  Operands<Scalar> operands;
  if (factor_array.is_none()) {
    return operands.filled(size, sketch.unknowns(),
                           [&](auto out) { gather(fibres, sketch, begin, end, out); });
  }
  const auto factor = operands.matrix(factor_array);
  require(factor.rows() == size && factor.cols() > 0, "the factor does not fit the mode");
  return operands.filled(factor.cols(), sketch.unknowns(), [&](auto out) {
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
  const auto bind = [&](auto function) {
    module.def("gather", function, py::arg(), py::arg(), py::arg(), py::arg(),
               py::arg("factor") = py::none(), py::arg("slices") = py::none(),
               py::arg("order") = std::vector<int>());
  };
  bind(&gathered<double>);
  bind(&gathered<Complex>);
}

}  // namespace ttals::bindings
