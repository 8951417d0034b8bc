# Enables C++ and finds OpenMP, or says how to install what is missing.
if(APPLE)
  set(compiler_cure "Run `xcode-select --install`; Xcode 16 or later is needed.")
  set(openmp_cure "Run `brew install libomp`, or set OpenMP_ROOT to the folder that holds it.")
elseif(WIN32)
  string(CONCAT compiler_cure
    "Install Visual Studio's Build Tools with the component \"C++ Clang tools for Windows\", "
    "or MinGW-w64 with GCC 12 or later.")
  set(openmp_cure "Set OpenMP_ROOT to the folder of LLVM that holds lib/libomp.lib.")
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

# The kernels use the vector types of GCC and Clang, which Microsoft's own compiler lacks.
if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(FATAL_ERROR "ttals needs clang-cl in place of cl. ${compiler_cure}")
endif()
if(MSVC)
  set(gnu "/clang:")  # clang-cl takes GCC's flags after this.
endif()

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
set(usual_suffixes ${CMAKE_FIND_LIBRARY_SUFFIXES})
if(MSVC)  # Take LLVM's OpenMP, from beside clang-cl. Python does not look for a DLL on the PATH.
  get_filename_component(llvm "${CMAKE_CXX_COMPILER}/../.." ABSOLUTE)
  find_library(OpenMP_libomp_LIBRARY libomp PATHS ${OpenMP_ROOT} ENV OpenMP_ROOT "${llvm}"
    PATH_SUFFIXES lib NO_DEFAULT_PATH)
  if(OpenMP_libomp_LIBRARY)
    set(OpenMP_CXX_FLAGS "-Xclang -fopenmp" CACHE STRING "")
    set(OpenMP_CXX_LIB_NAMES libomp CACHE STRING "")
    get_filename_component(libomp "${OpenMP_libomp_LIBRARY}/../../bin/libomp.dll" ABSOLUTE)
    install(FILES "${libomp}" DESTINATION ttals)
  endif()
elseif(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")  # A wheel then needs no DLL of GCC's.
  set(CMAKE_FIND_LIBRARY_SUFFIXES .a)
endif()
find_package(OpenMP QUIET COMPONENTS CXX)
set(CMAKE_FIND_LIBRARY_SUFFIXES ${usual_suffixes})
if(NOT OpenMP_CXX_FOUND)
  message(FATAL_ERROR "ttals needs OpenMP, which ${CMAKE_CXX_COMPILER} lacks. ${openmp_cure}")
endif()
