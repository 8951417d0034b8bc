#include "index/gather.hpp"

#include "bindings/engine.hpp"
#include "sparse/slices.hpp"

namespace ttals::bindings {
namespace {

// A choice of each mode's slices, checked once for all the gathers that use it.
struct KeptSlices {
  std::vector<Count> whole_shape, shape;
  std::vector<std::vector<Index>> kept;  // empty for a mode that keeps all
  std::vector<Buffer<Index>> places;

  KeptSlices(const std::vector<Count>& sizes, const std::vector<std::optional<Array<Index>>>& lists)
      : whole_shape(sizes), shape(sizes), kept(sizes.size()), places(sizes.size()) {
    require(lists.size() == sizes.size(), "expected slices for each mode");
    for (std::size_t mode = 0; mode < sizes.size(); ++mode) {
      const auto& list = lists[mode];
      if (!list) continue;
      require(list->size() > 0, "a mode must keep a slice");
      kept[mode].assign(list->data(), list->data() + list->size());
      shape[mode] = list->size();
      places[mode] = Buffer<Index>(sizes[mode], -1);
      for (Index place = 0; const Index slice : kept[mode]) {
        require(0 <= slice && slice < sizes[mode], "a slice is out of range");
        places[mode][slice] = place++;
      }
    }
  }

  // Drops the entries in the kept slices of one mode instead, and leaves the others their indices.
  void invert(std::size_t mode) {
    require(!kept.at(mode).empty(), "the mode keeps all of its slices");
    for (Index slice = 0; Index& place : places[mode]) {
      place = place < 0 ? slice : -1;
      ++slice;
    }
    kept[mode].clear();
    shape[mode] = whole_shape[mode];
  }

  Fibres fibres(const FibreIndex& index) const {
    require(index.shape == whole_shape, "the slices are of another shape");
    Fibres result{index, {}, places[index.mode].data()};
    for (const auto& list : kept) result.kept.push_back(list.empty() ? nullptr : list.data());
    return result;
  }
};

Array<double> gathered(const FibreIndex& index, const Sketch& sketch, Count begin, Count end,
                       const std::optional<Array<double>>& factor_array, const KeptSlices* slices) {
  const Fibres fibres = slices != nullptr ? slices->fibres(index) : Fibres{index};
  std::vector<Count> others = slices != nullptr ? slices->shape : index.shape;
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
  require(held.facts.in_bounds && entries.shape() == slices.whole_shape,
          "the slices are of another shape");
  std::vector<const Index*> places;
  for (const auto& table : slices.places) places.push_back(table.data());
  return to_arrays(without_gil([&] { return restrict_to(entries, places); }), entries.order());
}

}  // namespace

void bind_gather(py::module_& module) {
  py::class_<KeptSlices>(module, "KeptSlices", py::module_local())
      .def(py::init<const std::vector<Count>&, const std::vector<std::optional<Array<Index>>>&>())
      .def_readonly("shape", &KeptSlices::shape)
      .def("invert", &KeptSlices::invert)
      .def("restrict", &restricted);
  module.def("gather", &gathered, py::arg(), py::arg(), py::arg(), py::arg(),
             py::arg("factor") = py::none(), py::arg("slices") = py::none());
}

}  // namespace ttals::bindings
