#include "index/gather.hpp"

#include "bindings/engine.hpp"

namespace ttals::bindings {
namespace {

Array<double> gathered(const FibreIndex& index, const Sketch& sketch, Count begin, Count end) {
  std::vector<Count> others = index.shape;
  others.erase(others.begin() + index.mode);
  require(sketch.mode() == index.mode &&
              std::ranges::equal(others, sketch.columns(), {}, {}, &Column::size),
          "the sketch is of another mode or shape");
  require(0 <= begin && begin <= end && end <= sketch.size(), "the rows are out of range");
  return filled_matrix(index.shape[index.mode], sketch.unknowns(),
                       [&](MatrixOut out) { gather(index, sketch, begin, end, out); });
}

}  // namespace

void bind_gather(py::module_& module) { module.def("gather", &gathered); }

}  // namespace ttals::bindings
