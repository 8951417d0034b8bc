# Enables C++ and finds OpenMP, or says how to install what is missing.
if(APPLE)
  set(compiler_cure "Run `xcode-select --install`; Xcode 16 or later is needed.")
  set(openmp_cure "Run `brew install libomp`, or set OpenMP_ROOT to the folder that holds it.")
else()
  string(CONCAT compiler_cure
    "Install GCC 12 or later: `apt install g++` on Debian and Ubuntu, `dnf install gcc-c++` on "
    "Fedora, or `conda install cxx-compiler`. To choose among several compilers, set CXX.")
  string(CONCAT openmp_cure
    "GCC comes with it, so try CXX=g++. For Clang, run `apt install libomp-dev` or "
    "`dnf install libomp-devel`.")
endif()

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  unset(CMAKE_CXX_COMPILER CACHE)
  message(FATAL_ERROR "ttals needs a C++ compiler, and found none that works. ${compiler_cure}")
endif()
enable_language(CXX)

include(CheckCXXSourceCompiles)
check_cxx_source_compiles([[
  #include <algorithm>
  #include <bit>
  #include <span>
  int main() { int x[1]{}; return std::ranges::minmax(std::span(x)).min + std::bit_floor(0U); }
]] TTALS_HAS_CXX20)
if(NOT TTALS_HAS_CXX20)
  unset(TTALS_HAS_CXX20 CACHE)
  message(FATAL_ERROR "ttals needs C++20, which ${CMAKE_CXX_COMPILER} lacks. ${compiler_cure}")
endif()

# Homebrew keeps its OpenMP out of the compiler's sight.
if(APPLE AND NOT DEFINED OpenMP_ROOT AND NOT DEFINED ENV{OpenMP_ROOT})
  set(OpenMP_ROOT /opt/homebrew/opt/libomp /usr/local/opt/libomp)
endif()
find_package(OpenMP QUIET COMPONENTS CXX)
if(NOT OpenMP_CXX_FOUND)
  message(FATAL_ERROR "ttals needs OpenMP, which ${CMAKE_CXX_COMPILER} lacks. ${openmp_cure}")
endif()
