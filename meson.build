project(
  'secant',
  'c',
  'cython',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'c_std=c11', 'warning_level=0'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

subdir('csrc')
subdir('csrc/embed')
subdir('src/secant')
