project('systems')

in_own_folder = find_program('in-own-folder')
protocol = get_option('protocol')
env = protocol == 'tap' ? {'CMOCKA_MESSAGE_OUTPUT': 'TAP', 'CK_TAP_LOG_FILE_NAME': '-'} : {}

foreach name : ['test_cmocka', 'test_check']
  test(name, in_own_folder, args: files(name), protocol: protocol, env: env)
endforeach
