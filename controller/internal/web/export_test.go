package web

// SceneOf is a scene before it is encoded.
var SceneOf = (*Stage).scene
