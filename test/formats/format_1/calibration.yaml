image_width: 640
image_height: 480
camera_matrix: {rows: 3, cols: 3, data: [500, 0, 320, 0, 502, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.3, 0.1, 0, 0, 0]}
projection_matrix: {rows: 3, cols: 4, data: [420, 0, 318, 0, 0, 421, 242, 0, 0, 0, 1, 0]}
