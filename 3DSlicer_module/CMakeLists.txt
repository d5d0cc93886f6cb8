cmake_minimum_required(VERSION 3.20.6)

project(MLDDenoise)

get_filename_component(CHECKOUT "${CMAKE_CURRENT_SOURCE_DIR}" DIRECTORY)

set(EXTENSION_CATEGORY "Filtering")
set(EXTENSION_CONTRIBUTORS "The itk_mld project")
set(EXTENSION_DESCRIPTION "Denoises ultrasound and other volumes and sequences, with nothing to tune.")
set(EXTENSION_DEPENDS "NA")
set(EXTENSION_LICENSE_FILE "${CHECKOUT}/LICENSE")
set(EXTENSION_README_FILE "${CHECKOUT}/README.md")
# Whoever publishes a package gives the addresses.
set(EXTENSION_HOMEPAGE "" CACHE STRING "The address of the manual")
set(EXTENSION_ICONURL "" CACHE STRING "The address of Resources/Icons/MLDDenoise.png")
set(EXTENSION_SCREENSHOTURLS "" CACHE STRING "The address of docs/slicer-panel.png")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

file(GLOB PARTS CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" MLDDenoiseLib/*.py)
slicerMacroBuildScriptedModule(
  NAME MLDDenoise
  SCRIPTS MLDDenoise.py ${PARTS}
  RESOURCES Resources/Icons/MLDDenoise.png
  WITH_GENERIC_TESTS
  )

# The library travels with the module, which installs it from there on first use.
set(LIBRARY Resources/Library)
set(LIBRARY_FILES FILES_MATCHING PATTERN "*.py" PATTERN "py.typed" PATTERN "__pycache__" EXCLUDE)
set(BUILT "${CMAKE_BINARY_DIR}/${Slicer_QTSCRIPTEDMODULES_LIB_DIR}/${LIBRARY}")
file(COPY "${CHECKOUT}/itk_mld" DESTINATION "${BUILT}" ${LIBRARY_FILES})
file(COPY "${CHECKOUT}/LICENSE" DESTINATION "${BUILT}")
install(DIRECTORY "${BUILT}/"
  DESTINATION "${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR}/${LIBRARY}"
  COMPONENT RuntimeLibraries
  )

if(BUILD_TESTING)
  add_subdirectory(Testing)
endif()

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
