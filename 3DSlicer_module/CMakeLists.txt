file(GLOB_RECURSE PARTS CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" MLDDenoiseLib/*.py)
file(GLOB_RECURSE RESOURCES CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" Resources/*)
slicerMacroBuildScriptedModule(
  NAME MLDDenoise
  SCRIPTS MLDDenoise.py ${PARTS}
  RESOURCES ${RESOURCES}
  WITH_GENERIC_TESTS
  )

# The library, with its trained weights, and the manual travel with the module.
set(LIBRARY Resources/Library)
set(BUILT "${CMAKE_BINARY_DIR}/${Slicer_QTSCRIPTEDMODULES_LIB_DIR}/${LIBRARY}")
foreach(part itk_mld docs LICENSE README.md)
  file(COPY "${PROJECT_SOURCE_DIR}/${part}" DESTINATION "${BUILT}" PATTERN "__pycache__" EXCLUDE)
endforeach()
install(DIRECTORY "${BUILT}/"
  DESTINATION "${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR}/${LIBRARY}"
  COMPONENT RuntimeLibraries
  PATTERN "__pycache__" EXCLUDE
  )

if(BUILD_TESTING)
  add_subdirectory(Testing)
endif()
